/** What is not prose: fenced code, the notes that an agent's harness adds, and the rows of tables. */
const NOT_PROSE =
  /```[^]*?(?:```|$(?![^]))|<(system-reminder|ide_\w+)>[^]*?(?:<\/\1>|$(?![^]))|^[ \t]*\|.*$/gm;
/** A heading's, a list's or a quotation's mark. */
const LINE_MARK = /^\s*(?:(?:#{1,6}|[-*+•>]|\d{1,3}[.)])\s+)+/;
const SENTENCE_END =
  /(?<=[.!?]["'”’)]?)(?<!\b(?:e\.g|i\.e|vs|etc|Mrs?|Ms|Dr|St|\p{Lu})\.)\s+(?!\p{Ll})|(?<=[。！？])/u;

const LINE_END = /[\r\n]+/;
/** Matches any line break, except after a long line that stops mid-sentence, as in a pasted, hard-wrapped email. */
export const UNWRAPPED_LINE_END = /\r(?!\n)|\n(?!(?<=.{50}[\p{L},]\r?\n) {0,3}\p{Ll})/u;

/** The sentences of a message, each as it was written there. */
export function sentencesOf(text: string, lineEnd = LINE_END): string[] {
  return text
    .replace(NOT_PROSE, '\n')
    .split(lineEnd)
    .flatMap((line) => line.replace(LINE_MARK, '').split(SENTENCE_END))
    .map((sentence) => sentence.trim())
    .filter((sentence) => /[\p{L}\p{N}]/u.test(sentence));
}
