import type { VNode } from 'preact';
import type { NodeInfo } from '../../protocol/reports.js';
import type { Api } from '../browser/api.js';
import { InviteButton } from '../joining/invite.js';
import { Command } from '../parts/command.js';
import { Name } from '../parts/text.js';

export function FirstSteps({ api, node }: { api: Api; node: NodeInfo }): VNode {
  return (
    <section class="card welcome">
      <h2>
        <Name text={node.name} /> is running. Add a machine to make it a pool.
      </h2>
      <ol class="steps">
        <li>
          <h3>Bring in a second machine</h3>
          <p>
            {node.discovery.state === 'on'
              ? 'Start a node on this network and it shows up here, or send it an invite.'
              : 'Discovery is off on this node, so the other machine needs an invite.'}
          </p>
          <InviteButton api={api} node={node} />
        </li>
        <li>
          <h3>Store something</h3>
          <p>It goes into the pool’s RAM, with a spare copy where there is room.</p>
          <Command line="memcli set greeting hello" />
        </li>
        <li>
          <h3>Read it anywhere</h3>
          <p>Every member sees the same keys, whichever machine holds them.</p>
          <Command line="memcli get greeting" />
        </li>
      </ol>
    </section>
  );
}
