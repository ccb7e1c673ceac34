import { badRequest } from './errors.js';
import { quote } from './text.js';

export const YES = /^(true|yes|on|1)$/i;
export const NO = /^(false|no|off|0)$/i;

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;

const SIZE_PREFIXES = ['', 'k', 'm', 'g', 't'];
const SIZE_NAMES = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const DURATION_UNITS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };

/** Reads `512mb`, `1.5 GB`, `32Gi` or `4096` as bytes. Every unit is binary. */
export function parseSize(text: string): number {
  const [, amount, prefix = ''] = /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  const bytes = Math.round(Number(amount) * 1024 ** SIZE_PREFIXES.indexOf(prefix.toLowerCase()));
  if (!Number.isSafeInteger(bytes)) {
    throw badRequest(`${quote(text)} is not a size. Write it like 512mb, 1.5gb or 4096.`);
  }
  return bytes;
}

/** Reads `500ms`, `30s`, `5m`, `2h` or `7d` as milliseconds. A bare number is seconds. */
export function parseDuration(text: string): number {
  const [, amount, unit = 's'] = /^(\d+(?:\.\d*)?|\.\d+)\s*(ms|[smhd])?$/i.exec(text.trim()) ?? [];
  const ms = Math.round(Number(amount) * (DURATION_UNITS[unit.toLowerCase()] ?? NaN));
  if (!Number.isSafeInteger(ms)) {
    throw badRequest(`${quote(text)} is not a duration. Write it like 500ms, 30s, 5m or 2h.`);
  }
  return ms;
}

export function parseCount(text: string, min: number, max: number): number {
  const count = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
  if (!(count >= min && count <= max)) {
    throw badRequest(`${quote(text)} is not a whole number from ${min} to ${max}.`);
  }
  return count;
}

export function formatSize(bytes: number): string {
  let [amount, power] = [bytes, 0];
  while (amount >= 1023.95 && power < SIZE_NAMES.length - 1) [amount, power] = [amount / 1024, power + 1];
  return `${Number(amount.toFixed(power === 0 ? 0 : 1))} ${SIZE_NAMES[power] ?? ''}`;
}

export function formatDuration(ms: number): string {
  const [name, unit] = Object.entries(DURATION_UNITS).find(([, size]) => ms >= size) ?? ['ms', 1];
  return `${Number((ms / unit).toFixed(1))}${name}`;
}

export function parsePort(text: string): number {
  return parseCount(text, 0, 65_535);
}

export function parseSwitch(text: string): boolean {
  if (YES.test(text.trim())) return true;
  if (NO.test(text.trim())) return false;
  throw badRequest(`${quote(text)} is neither true nor false.`);
}
