import { badRequest, messageOf } from '../../../base/errors.js';
import { decodeText } from '../../../base/text.js';
import { MAX_PAYLOAD_BYTES, payloadTooLarge } from '../../../protocol/services.js';
import { JsonText } from '../../../sdk/memrun-payload.js';
import { asUsage, UsageError } from '../../kit/command.js';
import { openInput } from '../../kit/input.js';
import { hint } from '../../kit/terminal.js';

/** What `--payload` gives: JSON, `@FILE`, or `-` for standard input. */
export async function readPayload(argument = '{}'): Promise<JsonText> {
  if (argument === '@')
    throw new UsageError('--payload: The file name is missing. Write it as @request.json.');
  if (argument === '-' || argument.startsWith('@')) return fromFile(argument.replace(/^@/, ''));
  try {
    return new JsonText(argument);
  } catch (error) {
    throw new UsageError(
      `${messageOf(error)}\nPut it in single quotes, as in --payload '{"id": 1}', or name a file with --payload @FILE.`,
    );
  }
}

async function fromFile(path: string): Promise<JsonText> {
  const { name, chunks } = openInput(path, 'open');
  if (path === '-' && process.stdin.isTTY) hint('Type the payload. End it with Ctrl-D.');
  const read: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    // A UTF-16 file may be twice the size of the payload that is sent.
    if ((size += chunk.length) > 2 * MAX_PAYLOAD_BYTES) throw payloadTooLarge();
    read.push(Buffer.from(chunk));
  }
  return asUsage(() => parseFile(decodeText(Buffer.concat(read))), `${name}: `);
}

/** V8 gives an offset, or else an excerpt with its line breaks. Neither suits a file of many lines. */
function parseFile(text: string): JsonText {
  if (text.trim() === '') throw badRequest('It is empty. For an empty payload, leave --payload out.');
  try {
    return new JsonText(text);
  } catch (error) {
    const message = messageOf(error).replace(/at position (\d+)(?: \(line.*\))?/, (_, offset: string) => {
      const lines = text.slice(0, Number(offset)).split('\n');
      return `at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
    });
    throw badRequest(message.replace(/\s*\n\s*/g, ' '));
  }
}
