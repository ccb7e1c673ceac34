import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import {
  type Answer,
  ANSWERS,
  CHECK_THE_CODE,
  describeVerdict,
  WHAT_PAIRING_MEANS,
} from '../../protocol/consent-wording.js';
import type { JoinRequest, Verdict } from '../../protocol/reports.js';
import type { Api } from '../browser/api.js';
import { useAction } from '../hooks/use-action.js';
import { Icon } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name } from '../parts/text.js';

/** Lists the devices that ask to join, oldest first, so that a new request never moves under the pointer. */
export function JoinRequests({ api, requests }: { api: Api; requests: JoinRequest[] }): VNode {
  const [verdict, setVerdict] = useState<Verdict>();
  return (
    <>
      {requests
        .toSorted((a, b) => a.createdAt - b.createdAt)
        .map((request) => (
          <Prompt key={request.id} api={api} request={request} onVerdict={setVerdict} />
        ))}
      {verdict && <Outcome verdict={verdict} onDismiss={() => setVerdict(undefined)} />}
    </>
  );
}

interface PromptProps {
  api: Api;
  request: JoinRequest;
  onVerdict: (verdict: Verdict | undefined) => void;
}

function Prompt({ api, request, onVerdict }: PromptProps): VNode {
  const { id, name, address, code, brings, warning } = request;
  const [progress, run] = useAction();
  const respond = async (answer: Answer): Promise<void> => {
    const { report } = await (answer === 'deny'
      ? api.call('ConsentDeny', { session_id: id })
      : api.call('ConsentApprove', { session_id: id, trust_always: answer === 'trust' }));
    onVerdict(report);
  };

  return (
    <section class="card request" aria-labelledby={`request-${id}`}>
      <div>
        <h2 id={`request-${id}`}>
          <Name text={name} /> asks to join
        </h2>
        <p class="origin">
          <span class="id">{id}</span> {address}
        </p>
        <p class="code">
          {code.split(' ').map((half) => (
            <span key={half}>{half} </span>
          ))}
        </p>
        <p>{CHECK_THE_CODE}</p>
        {brings.length > 0 && (
          <p>
            It brings along:{' '}
            <strong>
              <Name text={brings.join(', ')} />
            </strong>
          </p>
        )}
        {warning !== null && <Notice tone="warn" text={warning} />}
      </div>
      <div>
        <p class="soft">{WHAT_PAIRING_MEANS}</p>
        <div class="answers">
          {ANSWERS.map(({ answer, label, meaning }) => (
            <button
              key={answer}
              class={`answer ${answer}`}
              aria-disabled={progress.kind === 'running'}
              onClick={() => run(() => respond(answer))}
            >
              <strong>{label}</strong> <span>{meaning}</span>
            </button>
          ))}
        </div>
        {progress.kind === 'refused' && <Notice tone="bad" text={progress.reason} />}
      </div>
    </section>
  );
}

/** Takes the focus, which would otherwise be lost with the button that was pressed. */
function Outcome({ verdict, onDismiss }: { verdict: Verdict; onDismiss: () => void }): VNode {
  const button = useRef<HTMLButtonElement>(null);
  useEffect(() => button.current?.focus(), [verdict]);
  return (
    <div class="outcome">
      <Notice tone="good" text={describeVerdict(verdict)} />
      <button ref={button} class="button quiet square" aria-label="Dismiss" onClick={onDismiss}>
        <Icon name="close" />
      </button>
    </div>
  );
}
