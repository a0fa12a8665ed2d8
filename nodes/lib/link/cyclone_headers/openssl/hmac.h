/* Cyclone DDS finds this file before OpenSSL's, because of cyclone.cmake.
 *
 * For every frame, Cyclone has OpenSSL 3 look up its cipher, its hash and HMAC by their names, which
 * takes longer than the cryptography. Here they are looked up once. The results are the same. */
#pragma once
#include_next <openssl/hmac.h>

#if OPENSSL_VERSION_MAJOR >= 3 && !defined(OPENSSL_NO_DEPRECATED_3_0)
#include <pthread.h>

static pthread_once_t splitloop_once = PTHREAD_ONCE_INIT;
/* Either stays null if it is not found, and OpenSSL then gives its own error at the next use. */
static const EVP_CIPHER *splitloop_cipher;
static const EVP_MD *splitloop_hash;

static inline void splitloop_look_up(void)
{
  splitloop_cipher = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
  splitloop_hash = EVP_MD_fetch(NULL, "SHA256", NULL);
}

static inline const EVP_CIPHER *splitloop_aes_256_gcm(void)
{
  pthread_once(&splitloop_once, splitloop_look_up);
  return splitloop_cipher ? splitloop_cipher : EVP_aes_256_gcm();
}

static inline unsigned char *splitloop_hmac(const EVP_MD *hash, const void *key, int key_length,
    const unsigned char *data, size_t length, unsigned char *out, unsigned int *out_length)
{
  pthread_once(&splitloop_once, splitloop_look_up);
  if (hash == EVP_sha256() && splitloop_hash)
    hash = splitloop_hash;
  HMAC_CTX *context = HMAC_CTX_new();
  int is_done = context
      && HMAC_Init_ex(context, key, key_length, hash, NULL)
      && HMAC_Update(context, data, length)
      && HMAC_Final(context, out, out_length);
  HMAC_CTX_free(context);
  return is_done ? out : NULL;
}

#define EVP_aes_256_gcm splitloop_aes_256_gcm
#define HMAC splitloop_hmac
#endif
