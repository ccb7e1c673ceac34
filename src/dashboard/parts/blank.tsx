import type { ComponentChildren, VNode } from 'preact';
import { Icon, type IconName } from './icon.js';

interface BlankProps {
  icon: IconName;
  title: string;
  children: ComponentChildren;
}

/** Stands where there is nothing to show, and says what to do about that. */
export function Blank({ icon, title, children }: BlankProps): VNode {
  return (
    <section class="card blank">
      <Icon name={icon} />
      <h2>{title}</h2>
      {children}
    </section>
  );
}
