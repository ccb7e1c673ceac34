import type { VNode } from 'preact';

/** Strokes on a grid of 16 by 16. */
const PATHS = {
  system: 'M2 3h12v8H2zM5.5 14h5M8 11v3',
  light:
    'M8 5.4a2.6 2.6 0 1 0 0 5.2 2.6 2.6 0 0 0 0-5.2M8 1.5v1M8 13.5v1M1.5 8h1M13.5 8h1M3.4 3.4l.7.7M11.9 11.9l.7.7M3.4 12.6l.7-.7M11.9 4.1l.7-.7',
  dark: 'M6.5 2.5a5.7 5.7 0 1 0 7 7 5.6 5.6 0 0 1-7-7',
  plus: 'M8 3v10M3 8h10',
  close: 'M4 4l8 8M12 4l-8 8',
  check: 'M3 8.5l3.2 3.2L13 4.7',
  copy: 'M6 6h7.5v7.5H6zM3.5 10h-1V2.5H10v1',
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9M10.4 10.4l3.3 3.3',
  alert: 'M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1',
  lock: 'M3.5 7h9v6.5h-9zM5.5 7V5a2.5 2.5 0 0 1 5 0v2',
  key: 'M4.5 5.3a2.7 2.7 0 1 0 0 5.4 2.7 2.7 0 0 0 0-5.4M7.2 8h7v2.5M11.3 8v2',
  bolt: 'M9 1.5L3.5 9H8l-1 5.5L12.5 7H8z',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
