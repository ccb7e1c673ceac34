import { CHECK_THE_CODE } from '../../../protocol/consent-wording.js';
import type { ConnectionStatus } from '../../../sdk/index.js';
import type { Flags, Invocation } from '../../kit/command.js';
import { shortId } from '../../kit/terminal.js';

export type Device = NonNullable<ConnectionStatus['peer']>;

export const OFFER_FLAG: Flags = {
  'offer-storage': { describe: "How much of this node the other's writes may take [default: all of it]" },
};

export function introduce({ name, id, code, brings, warning }: Device): string {
  return [
    `${name} (${shortId(id)})`,
    `  Code: ${code}`,
    `  ${CHECK_THE_CODE}`,
    ...(brings.length > 0 ? [`  It brings along: ${brings.join(', ')}`] : []),
    ...(warning === null ? [] : [`  WARNING: ${warning}`]),
  ].join('\n');
}

export function reportConnection({ report }: Invocation, { state, msg, peer }: ConnectionStatus): void {
  report({ state, ...peer }, msg);
}
