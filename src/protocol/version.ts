/** It must equal the version in package.json, which a test checks. */
export const VERSION = '0.1.0';

/** The version of the messages on the local socket. Adding a command or a field does not raise it. */
export const LOCAL_PROTOCOL_VERSION = 1;
