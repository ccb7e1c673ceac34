/** The `hooks` of Claude Code's settings.json. */
import { type Json, objectIn } from './claude-code.js';
import { HOOK_NAMES } from './hook-input.js';

const TIMEOUT_SECONDS = 5;
const OURS = /memory-daemon['"]? hook(\s|$)/;

export function shellWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", String.raw`'\''`)}'`;
}

/** Returns the settings with our hook set to `command`, or removed if that is undefined. */
export function withHook(settings: Json, command: string | undefined): Json {
  const hooks = objectIn(settings.hooks ?? {});
  if (!hooks) throw new Error('its "hooks" is not an object');
  const entries = [...new Set([...Object.keys(hooks), ...HOOK_NAMES])].flatMap((name) => {
    const groups = hooks[name] ?? [];
    if (!Array.isArray(groups)) throw new Error(`its "hooks.${name}" is not a list`);
    const kept = groups.flatMap(withoutOurs);
    // A group with no matcher is for every tool.
    if (command !== undefined && HOOK_NAMES.includes(name))
      kept.push({ hooks: [{ type: 'command', command, timeout: TIMEOUT_SECONDS }] });
    return kept.length > 0 ? [[name, kept] as const] : [];
  });
  return { ...settings, hooks: entries.length > 0 ? Object.fromEntries(entries) : undefined };
}

function withoutOurs(group: unknown): unknown[] {
  const { hooks } = objectIn(group) ?? {};
  if (!Array.isArray(hooks)) return [group];
  const others = hooks.filter((hook) => !OURS.test(String(objectIn(hook)?.command)));
  return others.length > 0 || hooks.length === 0 ? [{ ...objectIn(group), hooks: others }] : [];
}
