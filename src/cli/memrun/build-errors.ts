import { resolve } from 'node:path';
import type { BuildFailure, Message } from 'esbuild';
import { badRequest } from '../../protocol/errors.js';
import { RUNTIME_EXPORTS } from '../../protocol/runtime.js';
import { plural } from '../../protocol/text.js';
import { packageOf } from './bundler-plugins.js';

const SHOWN_ERRORS = 5;
const SHOWN_COLUMNS = 160;

/** Puts esbuild's complaints as a compiler does, and in memrun's terms. `folder` is the one that it worked in. */
export function explainBuildFailure(error: unknown, folder: string): unknown {
  if (!(error instanceof Error && 'errors' in error)) return error;
  const { errors } = error as BuildFailure;
  const shown = errors.slice(0, SHOWN_ERRORS).map((message) => describe(message, folder));
  const more = errors.length - shown.length;
  return badRequest([...shown, ...(more > 0 ? [`And ${plural(more, 'more error')}.`] : [])].join('\n'));
}

function describe({ text, location }: Message, folder: string): string {
  if (!location) return reword(text);
  const { file, line, column: byteColumn, lineText } = location;
  const column = Buffer.from(lineText).subarray(0, byteColumn).toString().length;
  const heading = `${resolve(folder, file)}:${line}:${column + 1}: ${reword(text)}`;
  if (lineText.trim() === '' || lineText.length > SHOWN_COLUMNS) return heading;
  return `${heading}\n  ${lineText.replaceAll('\t', ' ')}\n  ${' '.repeat(column)}^`;
}

function reword(text: string): string {
  const [, specifier] = /^Could not resolve "([^./#].*)"$/.exec(text) ?? [];
  if (specifier !== undefined) {
    return `Cannot find the package "${specifier}". Declare it at the top of the handler's file:
  // /// script
  // dependencies = ["${packageOf(specifier)}"]
  // ///
It is imported here:`;
  }
  if (text.startsWith('No loader is configured for ".node"')) {
    return "A native addon cannot be bundled. Declare its package in the handler's `// /// script` block.";
  }
  if (text.startsWith('No loader is configured')) {
    return `${text}. Only code, JSON and .txt files are bundled: load other data with ctx.getOrFetch.`;
  }
  const [, module, name] = /^No matching export in "host:(.*)" for import (".*")$/.exec(text) ?? [];
  if (module === undefined) return text;
  const names = RUNTIME_EXPORTS[module as keyof typeof RUNTIME_EXPORTS].join(', ');
  return `${module} does not export ${name ?? ''}. It exports ${names}.`;
}
