#include "cli/programs.h"

int main(int argc, char** argv) { return logstor::cli::run_logstorfs({argv + 1, argv + argc}); }
