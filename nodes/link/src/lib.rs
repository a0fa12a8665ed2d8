//! Secured DDS links, the keystore and deployments.
