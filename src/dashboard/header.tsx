import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Route } from './browser/address.js';
import { applyTheme, savedTheme, type Theme, THEMES } from './browser/theme.js';
import { Icon } from './parts/icon.js';

const TABS: Record<Route['view'], string> = { pool: 'Pool', keys: 'Keys', services: 'Services' };
const THEME_NAMES: Record<Theme, string> = {
  system: 'System theme',
  light: 'Light theme',
  dark: 'Dark theme',
};

export function Header({ tabs, action }: { tabs?: ComponentChildren; action?: ComponentChildren }): VNode {
  return (
    <header class="top">
      <span class="brand">
        <img src="/icon.svg" alt="" width="26" height="26" />
        MemCloud
      </span>
      {tabs}
      <ThemeSwitch />
      {action}
    </header>
  );
}

export function Tabs({ current }: { current: Route['view'] }): VNode {
  return (
    <nav class="tabs" aria-label="Views">
      {Object.entries(TABS).map(([view, name]) => (
        <a key={view} href={`#${view}`} aria-current={view === current ? 'page' : undefined}>
          {name}
        </a>
      ))}
    </nav>
  );
}

function ThemeSwitch(): VNode {
  const [chosen, setChosen] = useState(savedTheme);
  const choose = (theme: Theme): void => {
    applyTheme(theme);
    setChosen(theme);
  };
  return (
    <div class="themes" role="radiogroup" aria-label="Theme">
      {THEMES.map((theme) => (
        <label key={theme} title={THEME_NAMES[theme]}>
          <input
            type="radio"
            name="theme"
            aria-label={THEME_NAMES[theme]}
            checked={theme === chosen}
            onChange={() => choose(theme)}
          />
          <Icon name={theme} />
        </label>
      ))}
    </div>
  );
}
