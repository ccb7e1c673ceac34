import * as z from 'zod';
import { messageOf, unavailable } from '../../base/errors.js';
import { writePrivateFile } from '../../platform/files.js';
import { addressList, deviceName, membershipRecord, nodeId } from './messages.js';
import { readStateFile } from './state-file.js';

const FORMAT_VERSION = 1;

/** What this node knows of a device, apart from its membership record. */
const contact = z.object({
  id: nodeId,
  name: deviceName,
  firstSeen: z.int(),
  lastApproved: z.int(),
  addresses: addressList,
  limitBytes: z.int().min(0),
  /** The device's allowance on this node. Without one, its writes may take all of the node's memory. */
  allowedBytes: z.int().min(0).optional(),
});
export type Contact = z.infer<typeof contact>;

const trust = z.object({
  version: z.literal(FORMAT_VERSION),
  devices: z.array(contact.extend({ decree: membershipRecord })),
  /** The records of removed devices, and of this node. */
  otherDecrees: z.array(membershipRecord),
  floor: z.int(),
  denied: z.array(z.object({ id: nodeId, name: deviceName })),
});
export type Trust = Omit<z.infer<typeof trust>, 'version'>;

/** Reads and writes trusted_devices.json, which holds the member list between runs. */
export class TrustFile {
  readonly loaded: Trust;
  private written: string;

  constructor(private readonly path: string) {
    const fix = 'Restore it from a backup, or move it away and pair the devices again.';
    const empty = { devices: [], otherDecrees: [], floor: 0, denied: [] };
    this.loaded = readStateFile(path, FORMAT_VERSION, trust, fix) ?? empty;
    this.written = serialize(this.loaded);
  }

  save(contents: Trust): void {
    const text = serialize(contents);
    if (text === this.written) return;
    try {
      writePrivateFile(this.path, text);
    } catch (cause) {
      const message = `The change holds until this node stops, but ${this.path} could not be saved: ${messageOf(cause)}`;
      throw unavailable(message, { cause });
    }
    this.written = text;
  }
}

function serialize(contents: Trust): string {
  return `${JSON.stringify({ version: FORMAT_VERSION, ...contents }, null, 2)}\n`;
}
