#!/bin/sh
# The report's player is tested in Debian's Chromium. Elsewhere that one test skips without it.
command -v chromium >/dev/null && exit 0
if [ "$(id -u)" = 0 ] && grep -qs '^ID=debian' /etc/os-release; then
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium >/dev/null
fi
command -v chromium >/dev/null || echo "Without chromium, the test of the report's player is skipped."
