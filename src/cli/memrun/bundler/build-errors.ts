import { resolve } from 'node:path';
import type { BuildFailure, Message } from 'esbuild';
import { badRequest } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { RUNTIME_EXPORTS } from '../../../run/bundle/contract.js';
import { packageOf } from './plugins.js';

const SHOWN_ERRORS = 5;
const SHOWN_COLUMNS = 160;

/** Formats esbuild's errors like a compiler's, in memrun's terms. `folder` is esbuild's working folder. */
export function explainBuildFailure(error: unknown, folder: string): unknown {
  if (!(error instanceof Error && 'errors' in error)) return error;
  const { errors } = error as BuildFailure;
  const shown = errors.slice(0, SHOWN_ERRORS).map((message) => describe(message, folder));
  const more = errors.length - shown.length;
  return badRequest([...shown, ...(more > 0 ? [`And ${plural(more, 'more error')}.`] : [])].join('\n'));
}

function describe({ text, location }: Message, folder: string): string {
  const [problem, ...advice] = reword(text);
  if (!location) return [problem, ...advice].join('\n');
  const { file, line, column: byteColumn, lineText } = location;
  const column = Buffer.from(lineText).subarray(0, byteColumn).toString().length;
  const isShown = lineText.trim() !== '' && lineText.length <= SHOWN_COLUMNS;
  const excerpt = isShown ? [`  ${lineText.replaceAll('\t', ' ')}`, `  ${' '.repeat(column)}^`] : [];
  return [`${resolve(folder, file)}:${line}:${column + 1}: ${problem}`, ...excerpt, ...advice].join('\n');
}

function reword(text: string): [problem: string, ...advice: string[]] {
  const [, specifier] = /^Could not resolve "([^./#].*)"$/.exec(text) ?? [];
  if (specifier !== undefined) {
    return [
      `Cannot find the package "${specifier}".`,
      "Declare it at the top of the handler's file:",
      '  // /// script',
      `  // dependencies = ["${packageOf(specifier)}"]`,
      '  // ///',
    ];
  }
  if (text.startsWith('No loader is configured for ".node"')) {
    return [
      'A native addon cannot be bundled.',
      "Declare its package in the handler's `// /// script` block.",
    ];
  }
  if (text.startsWith('No loader is configured')) {
    return [text, 'Only code, JSON and .txt files are bundled: load other data with ctx.getOrFetch.'];
  }
  const [, module, name = ''] = /^No matching export in "host:(.*)" for import (".*")$/.exec(text) ?? [];
  if (module === undefined) return [text];
  const names = RUNTIME_EXPORTS[module as keyof typeof RUNTIME_EXPORTS].join(', ');
  return [`${module} does not export ${name}. It exports ${names}.`];
}
