import { StoredSetting } from './storage.js';

export const THEMES = ['system', 'light', 'dark'] as const;
export type Theme = (typeof THEMES)[number];

const stored = new StoredSetting('localStorage', 'memcloud-theme');

export function savedTheme(): Theme {
  return THEMES.find((theme) => theme === stored.get()) ?? 'system';
}

export function applyTheme(theme: Theme): void {
  document.documentElement.dataset.theme = theme;
  stored.set(theme);
}
