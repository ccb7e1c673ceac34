export const SEGMENT_TOKENS = 4000;
/** How much of a tool's output a summary reads, and therefore the most that it adds to a segment's size. */
export const TOOL_RESULT_TOKENS = 250;
export const BYTES_PER_TOKEN = 4;
