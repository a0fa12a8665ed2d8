# How Cyclone DDS is built. .cargo/config.toml names this file.
#
# Cargo does not notice a change here: follow one with `cargo clean --release -p cyclors`.

# Leaves out the parts that parse what a peer says of its types. The links have one fixed type, and
# their peers may cheat.
foreach(part TYPELIB TYPE_DISCOVERY TOPIC_DISCOVERY)
  set(ENABLE_${part} OFF CACHE BOOL "" FORCE)
endforeach()

# A frame spends its time in the kernel and in OpenSSL, so more would only lengthen the build.
set(CMAKE_C_FLAGS_RELEASE "-O1 -DNDEBUG" CACHE STRING "" FORCE)

include_directories(BEFORE SYSTEM "${CMAKE_CURRENT_LIST_DIR}/cyclone_headers")
