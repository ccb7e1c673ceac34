export const SEGMENT_TOKENS = 4000;
/** What a summary reads of a tool's output, and so what that counts for in a segment. */
export const TOOL_RESULT_TOKENS = 250;
export const BYTES_PER_TOKEN = 4;
