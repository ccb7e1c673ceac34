import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { plural } from '../../base/text.js';
import type { Replies } from '../../protocol/replies.js';
import type { NodeInfo } from '../../protocol/reports.js';
import type { Api } from '../browser/api.js';
import { useAction } from '../hooks/use-action.js';
import { formatClock } from '../model/format.js';
import { Command } from '../parts/command.js';
import { Icon } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';

type Invitation = Replies['Invitation'];

const LOOPBACK = /^(127\.|\[::1\])/;

/** Makes an invite, and shows what to do with it on the other machine. */
export function InviteButton({ api, node }: { api: Api; node: NodeInfo }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [invite, run] = useAction<Invitation>();
  const [madeAt, setMadeAt] = useState(0);

  const open = (): void => {
    setMadeAt(Date.now());
    run(() => api.call('Invite', {}));
    dialog.current?.showModal();
  };

  return (
    <>
      <button class="button primary invite" onClick={open}>
        <Icon name="plus" />
        <span>Add a machine</span>
      </button>
      <dialog ref={dialog} class="card" aria-label="Add a machine">
        <div class="heading">
          <h2>Add a machine</h2>
          <button class="button quiet square" aria-label="Close" onClick={() => dialog.current?.close()}>
            <Icon name="close" />
          </button>
        </div>
        {invite.kind === 'running' && <p class="waiting">Making an invite…</p>}
        {invite.kind === 'refused' && <Notice tone="bad" text={invite.reason} />}
        {invite.kind === 'done' && <Steps invite={invite.result} madeAt={madeAt} node={node} />}
      </dialog>
    </>
  );
}

function Steps({ invite, madeAt, node }: { invite: Invitation; madeAt: number; node: NodeInfo }): VNode {
  return (
    <>
      <ol class="steps">
        <li>
          <h3>Start a node on the other machine</h3>
          <p>Install MemCloud there as you did here, and run:</p>
          <Command line="memcli node start" />
        </li>
        <li>
          <h3>Join with this invite</h3>
          <p>
            It is good for {plural(invite.uses, 'device')} until {formatClock(madeAt + invite.ttl_ms)}.
            Whoever uses it can read and write all of the pool’s data.
          </p>
          <Command line={`memcli join ${invite.token}`} />
        </li>
      </ol>
      {node.addresses.every((address) => LOOPBACK.test(address)) && (
        <Notice
          tone="warn"
          text="This node has only a loopback address, which no other machine can reach. Connect to a network, and start it without `--host`."
        />
      )}
    </>
  );
}
