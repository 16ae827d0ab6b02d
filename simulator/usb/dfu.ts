import { littleEndian } from './descriptors.js';
import type { UsbDescription, UsbSetup } from './device.js';

/** What DFU 1.1 defines, and both DfuSe and the STM32MP1 keep. */
export const STATE = {
  appIdle: 0,
  idle: 2,
  downloadSync: 3,
  downloadBusy: 4,
  downloadIdle: 5,
  manifestSync: 6,
  manifest: 7,
  uploadIdle: 9,
  error: 10,
};

export const STATUS = { ok: 0, target: 1, write: 3, firmware: 10, vendor: 11, unknown: 14, stalledPacket: 15 };

export const DFU_INTERFACE: UsbDescription['interfaceClass'] = [0xfe, 0x01, 0x02];

const [OUT, IN] = [0x21, 0xa1];
const REQUESTS = [
  ['detach', OUT],
  ['download', OUT],
  ['upload', IN],
  ['getStatus', IN],
  ['clearStatus', OUT],
  ['getState', IN],
  ['abort', OUT],
] as const;

export type DfuRequest = (typeof REQUESTS)[number][0];

/** Undefined for an unknown request, and for one with the wrong direction or interface. */
export function dfuRequestOf({ requestType, request, index }: UsbSetup): DfuRequest | undefined {
  const known = REQUESTS[request];
  return known?.[1] === requestType && index === 0 ? known[0] : undefined;
}

export function statusReply(status: number, pollMs: number, state: number): Buffer {
  return Buffer.from([status, ...littleEndian(pollMs, 3), state, 0]);
}

export function functionalDescriptor(attributes: number, transferSize: number, version: number): Buffer {
  return Buffer.from([9, 0x21, attributes, ...[255, transferSize, version].flatMap((word) => littleEndian(word, 2))]);
}
