/** What stack traces call the program in the single binary. Its code cache keeps the name that the build gave it. */
export const SCRIPT_NAME = 'memcloud:main.js';
