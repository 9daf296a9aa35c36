#!/bin/sh
# Usage: make-certificate.sh FOLDER
# Writes tls.crt and tls.key, for the scheduler, the workers and the driver of one cluster to share.
set -eu
umask 077
mkdir -p "$1"
if [ -e "$1/tls.key" ]; then
  echo "$1/tls.key already exists" >&2
  exit 2
fi
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=ruindist \
  -keyout "$1/tls.key" -out "$1/tls.crt"
