// The names from Sphere that all of the core's storage code uses.
#pragma once

#include "core/base/vocabulary.h"
#include "store/store.h"

namespace logstor {

using sphere::AllocationPriority, sphere::History, sphere::LogCosts, sphere::ObjectReader;
using sphere::BasicBlock, sphere::Sector, sphere::Pid, sphere::kNullPid, sphere::Reference;
using sphere::Shape;

}  // namespace logstor
