import type { VNode } from 'preact';
import { formatSize } from '../../base/units.js';
import type { WorkerStatus } from '../../protocol/services.js';
import { formatCount } from '../model/format.js';
import { Status } from '../parts/notice.js';
import { Name } from '../parts/text.js';

export function Workers({ workers }: { workers: WorkerStatus[] }): VNode {
  return (
    <section class="card flush" aria-label="Workers">
      <h2 class="label">Workers</h2>
      {workers.length === 0 ? (
        <p class="waiting">None is running.</p>
      ) : (
        <table class="workers">
          <thead>
            <tr>
              <th class="wide-only">Worker</th>
              <th>Member</th>
              <th>State</th>
              <th class="number wide-only">Running</th>
              <th class="number wide-only">Queued</th>
              <th class="number">Served</th>
              <th class="number">Memory</th>
            </tr>
          </thead>
          <tbody>
            {workers.map(({ id, node, state, inFlight, queued, served, rssBytes }) => (
              <tr key={id}>
                <th scope="row" class="wide-only">
                  {id}
                </th>
                <td>
                  <Name text={node} />
                </td>
                <td>
                  <Status tone={state === 'ready' ? 'good' : 'warn'} text={state} />
                </td>
                <td class="number wide-only">{formatCount(inFlight)}</td>
                <td class="number wide-only">{formatCount(queued)}</td>
                <td class="number">{formatCount(served)}</td>
                <td class="number">{formatSize(rssBytes)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </section>
  );
}
