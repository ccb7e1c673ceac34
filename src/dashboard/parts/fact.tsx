import type { ComponentChildren, VNode } from 'preact';

/** One entry of a `<dl>`. With a `swatch`, it is also the legend for that colour. */
export function Fact(props: {
  name: string;
  swatch?: string;
  hint?: string;
  children: ComponentChildren;
}): VNode {
  return (
    <div title={props.hint}>
      <dt>
        {props.swatch && <i class={`swatch ${props.swatch}`} />}
        {props.name}
      </dt>
      <dd>{props.children}</dd>
    </div>
  );
}
