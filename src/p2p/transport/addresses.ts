/** An address is `IP:PORT`, with an IPv6 address in brackets. */
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { badRequest, unavailable } from '../../base/errors.js';
import { quote } from '../../base/text.js';

export const MAX_ADDRESSES_PER_DEVICE = 16;

export const DEFAULT_PORT = 8080;

export interface HostPort {
  readonly host: string;
  readonly port: number;
}

export interface LanInterface {
  readonly name: string;
  readonly address: string;
  readonly prefixLength: number;
}

export function formatAddress({ host, port }: HostPort): string {
  return isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads `HOST`, `HOST:PORT` or `[IPv6]:PORT`. */
export function parseAddress(text: string): HostPort {
  if (isIP(text.trim()) === 6) return { host: text.trim(), port: DEFAULT_PORT };
  const [, bracketed, plain, digits] =
    /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(text.trim()) ?? [];
  const [host, port] = [bracketed ?? plain, Number(digits ?? DEFAULT_PORT)];
  if (host === undefined || port < 1 || port > 65_535) {
    throw badRequest(
      `${quote(text)} is not an address. Write HOST:PORT, as \`memcli node status\` shows it there.`,
    );
  }
  return { host, port };
}

/** Whether the text is an IP address and a port, in exactly the form that `formatAddress` writes. */
export function isAddress(text: string): boolean {
  try {
    const endpoint = parseAddress(text);
    return isIP(endpoint.host) !== 0 && !isWildcard(endpoint.host) && formatAddress(endpoint) === text;
  } catch {
    return false;
  }
}

export async function resolveAddress({ host, port }: HostPort): Promise<string[]> {
  try {
    return (await lookup(host, { all: true })).map(({ address }) => formatAddress({ host: address, port }));
  } catch (cause) {
    throw unavailable(`The name ${quote(host)} is unknown here. Use its IP address.`, { cause });
  }
}

export function isLoopback(host: string): boolean {
  return /^(::ffff:)?127\./.test(host) || host === '::1';
}

function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Drops the loopback addresses that another machine reported, because here they would mean this machine. */
export function usableAddresses(addresses: readonly string[], reportedBy: string | undefined): string[] {
  const isLocal = reportedBy !== undefined && isLoopback(reportedBy);
  return addresses.filter((address) => isLocal || !isLoopback(parseAddress(address).host));
}

/** The IPv4 interfaces, other than loopback, on which a node that listens on `host` is reachable. */
export function lanInterfaces(host: string): LanInterface[] {
  let all: ReturnType<typeof networkInterfaces> = {};
  try {
    all = networkInterfaces();
  } catch {
    // Some sandboxes refuse the call. The node then knows of no interface.
  }
  return Object.entries(all).flatMap(([name, addresses = []]) =>
    addresses
      .filter(({ family, internal }) => family === 'IPv4' && !internal)
      .filter(({ address }) => isWildcard(host) || address === host)
      .map(({ address, cidr }) => ({ name, address, prefixLength: Number(cidr?.split('/')[1] ?? 32) })),
  );
}

const VIRTUAL_INTERFACE = /^(docker|br-|virbr|vmnet|vboxnet|tun|tap|utun|wg|tailscale)/;

/** The addresses at which this node can be dialled, with the one most likely to work first. */
export function ownAddresses({ host, port }: HostPort): string[] {
  if (!isWildcard(host)) return [formatAddress({ host, port })];
  const hosts = lanInterfaces(host)
    .sort((a, b) => Number(VIRTUAL_INTERFACE.test(a.name)) - Number(VIRTUAL_INTERFACE.test(b.name)))
    .map(({ address }) => address);
  return [...hosts, '127.0.0.1'].map((ip) => formatAddress({ host: ip, port }));
}
