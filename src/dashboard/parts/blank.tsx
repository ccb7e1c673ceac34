import type { ComponentChildren, VNode } from 'preact';
import { Icon, type IconName } from './icon.js';

interface BlankProps {
  icon: IconName;
  title: string;
  children: ComponentChildren;
}

/** An empty state, which says why there is nothing to show and what to do next. */
export function Blank({ icon, title, children }: BlankProps): VNode {
  return (
    <section class="card blank">
      <Icon name={icon} />
      <h2>{title}</h2>
      {children}
    </section>
  );
}
