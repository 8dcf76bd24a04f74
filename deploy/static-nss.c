// Linked into the static binary by scripts/release.
//
// A static glibc still loads the modules that /etc/nsswitch.conf names, such as `myhostname` and `systemd`. They bring
// a second C library into the process, which can crash it. These two sources are built in, since glibc 2.34.
#include <nss.h>

#if !__GLIBC_PREREQ(2, 34)
#error "the static binary needs glibc 2.34 or later, to resolve names without shared libraries"
#endif

__attribute__((constructor)) static void use_built_in_sources(void) {
  __nss_configure_lookup("hosts", "files dns");
  __nss_configure_lookup("passwd", "files");
}
