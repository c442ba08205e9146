// Includes libfuse's low-level API, at the API version that fuse/ is written for. Include this
// header instead of libfuse's own.
#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
