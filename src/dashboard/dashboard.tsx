import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { codeOf } from '../base/errors.js';
import { printable } from '../base/text.js';
import type { Overview } from '../protocol/overview.js';
import type { Route } from './browser/address.js';
import type { Api } from './browser/api.js';
import { Header, Tabs } from './header.js';
import { useLive } from './hooks/use-live.js';
import { InviteButton } from './joining/invite.js';
import { JoinRequests } from './joining/requests.js';
import { KeysView } from './keys/keys-view.js';
import { type History, NO_HISTORY, record } from './model/rates.js';
import { Locked, Outage } from './outages.js';
import { PoolView } from './pool/pool-view.js';
import { ServicesView } from './services/services-view.js';

interface Snapshot {
  overview: Overview;
  history: History;
}

interface DashboardProps {
  api: Api;
  route: Route;
  onRetry: () => void;
}

export function Dashboard({ api, route, onRetry }: DashboardProps): VNode {
  const load = async (signal: AbortSignal, previous?: Snapshot): Promise<Snapshot> => {
    const { report } = await api.call('Overview', {}, signal);
    return { overview: report, history: record(previous?.history ?? NO_HISTORY, report) };
  };
  const { value: snapshot, error } = useLive({ load }, [api]);
  const overview = snapshot?.overview;

  const title = titleOf(error ? undefined : overview);
  useEffect(() => void (document.title = title), [title]);

  if (codeOf(error) === 'UNAUTHORIZED') return <Locked hasToken />;
  return (
    <>
      <Header
        tabs={overview && <Tabs current={route.view} />}
        action={overview && !error && <InviteButton api={api} node={overview.node} />}
      />
      <main>
        {error && <Outage error={error} lastHeardAt={overview?.time} onRetry={onRetry} />}
        {!error && !snapshot && <p class="waiting">Asking the node…</p>}
        {snapshot && (
          <div class="stack" inert={error !== undefined}>
            <JoinRequests key={route.view} api={api} requests={snapshot.overview.requests} />
            <View api={api} route={route} {...snapshot} />
          </div>
        )}
      </main>
    </>
  );
}

function View({ api, route, overview, history }: Snapshot & { api: Api; route: Route }): VNode {
  switch (route.view) {
    case 'pool':
      return <PoolView api={api} overview={overview} samples={history.samples} />;
    case 'keys':
      return <KeysView api={api} onlyShort={route.onlyShort} />;
    case 'services':
      return <ServicesView api={api} services={overview.services} name={route.name} />;
  }
}

function titleOf(overview: Overview | undefined): string {
  if (!overview) return 'MemCloud';
  const { requests, node } = overview;
  return `${requests.length > 0 ? `(${requests.length}) ` : ''}${printable(node.name)} · MemCloud`;
}
