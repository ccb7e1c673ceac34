import type { VNode } from 'preact';
import type { Overview } from '../../protocol/overview.js';
import type { Api } from '../browser/api.js';
import type { RateSample } from '../model/rates.js';
import { Activity } from './activity.js';
import { Copies } from './copies.js';
import { FirstSteps } from './first-steps.js';
import { Members } from './members.js';
import { Total } from './total.js';

interface PoolViewProps {
  api: Api;
  overview: Overview;
  samples: readonly RateSample[];
}

export function PoolView({ api, overview, samples }: PoolViewProps): VNode {
  const { members, node, time } = overview;
  const isAlone = members.length === 1;
  return (
    <>
      <h1 class="unseen">Pool</h1>
      {isAlone && <FirstSteps api={api} node={node} />}
      <div class="summary">
        <Total members={members} />
        <Copies members={members} />
      </div>
      <Activity samples={samples} now={time} />
      <Members members={members} />
    </>
  );
}
