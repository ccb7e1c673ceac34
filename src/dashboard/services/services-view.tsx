import type { VNode } from 'preact';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { ServiceOverview } from '../../protocol/overview.js';
import type { Api } from '../browser/api.js';
import { formatCount, formatLatency, formatSpan, NONE } from '../model/format.js';
import { Blank } from '../parts/blank.js';
import { Command } from '../parts/command.js';
import { Fact } from '../parts/fact.js';
import { Notice, Status, type Tone } from '../parts/notice.js';
import { Name } from '../parts/text.js';
import { Logs } from './logs.js';
import { Workers } from './workers.js';

const STATES: Record<ServiceOverview['state'], { tone: Tone; text: string }> = {
  READY: { tone: 'good', text: 'Ready' },
  DEPLOYING: { tone: 'warn', text: 'Deploying' },
  FAILED: { tone: 'bad', text: 'Failed' },
};

interface ServicesViewProps {
  api: Api;
  services: ServiceOverview[];
  /** The service that the URL selects. */
  name: string | undefined;
}

export function ServicesView({ api, services, name }: ServicesViewProps): VNode {
  const chosen = services.find((service) => service.name === name) ?? services[0];
  if (!chosen) {
    return (
      <Blank icon="bolt" title="No services yet">
        <p>A service loads its data once and stays warm on the pool’s members. Write one, and deploy it:</p>
        <Command line="memrun init" />
        <Command line="memrun deploy handler.ts" />
      </Blank>
    );
  }
  return (
    <div class="services">
      <h1 class="unseen">Services</h1>
      <nav aria-label="Services">
        {services.map((service) => (
          <a key={service.name} href={`#services/${service.name}`} aria-current={service === chosen}>
            <strong>{service.name}</strong>
            <Status {...STATES[service.state]} />
            <span class="soft">
              {plural(service.workers.length, 'worker')} · {formatCount(service.queue.depth)} queued
            </span>
          </a>
        ))}
      </nav>
      <div key={chosen.name} class="stack">
        <Summary service={chosen} />
        <Workers workers={chosen.workers} />
        <Logs api={api} service={chosen.name} />
      </div>
    </div>
  );
}

function Summary({ service }: { service: ServiceOverview }): VNode {
  const { name, state, deploymentId, owner, spec, queue, error, problem, isServing } = service;
  return (
    <section class="card service" aria-label={name}>
      <div class="heading">
        <h2>{name}</h2>
        <Status {...STATES[state]} />
      </div>
      <p class="soft">
        Deployment <code>{deploymentId}</code>
        {owner !== null && (
          <>
            {' '}
            from <Name text={owner} />
          </>
        )}
        {spec && ` · up to ${plural(spec.maxWorkers, 'worker')} of ${formatSize(spec.memoryBytes)}`}
      </p>
      {error !== null && (
        <Notice
          tone="bad"
          text={`The latest deploy failed${isServing ? ', and the one before goes on serving' : ''}.\n${error}`}
        />
      )}
      {problem !== null && <Notice tone="warn" text={problem} />}
      <dl class="facts">
        <Fact name="Median latency">{formatLatency(service.p50Ms)}</Fact>
        <Fact name="99th percentile">{formatLatency(service.p99Ms)}</Fact>
        <Fact name="Requests">{formatCount(service.requests)}</Fact>
        <Fact name="Failed">{formatCount(service.failures)}</Fact>
        <Fact name="Running">{formatCount(queue.inFlight)}</Fact>
        <Fact name="Queued">{formatCount(queue.depth)}</Fact>
        <Fact name="Longest wait">{queue.depth > 0 ? formatSpan(queue.oldestMs) : NONE}</Fact>
      </dl>
    </section>
  );
}
