import { readSync, writeSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';
import { messageOf } from '../../core/errors.js';
import { errnoOf, loadLibc } from './libc.js';

export type DeviceCall =
  | { name: 'ioctl'; request: number; value: number }
  /** `pointers` are the places in `memory` of 64-bit offsets into it, which the kernel must get as addresses. */
  | { name: 'ioctl'; request: number; memory: Uint8Array; pointers: readonly number[] }
  | { name: 'read'; count: number }
  | { name: 'write'; bytes: Uint8Array };

export type DeviceReply = { bytes: Uint8Array } | { code: string; message: string };

const libc = await loadLibc();

function perform(fd: number, call: DeviceCall): Uint8Array {
  if (call.name === 'write') return call.bytes.subarray(0, writeSync(fd, call.bytes));
  if (call.name === 'read') {
    const bytes = new Uint8Array(call.count);
    return bytes.subarray(0, readSync(fd, bytes));
  }
  if ('value' in call) {
    libc.call('ioctl', fd, call.request, call.value);
    return new Uint8Array();
  }
  const memory = Buffer.from(call.memory.buffer, call.memory.byteOffset, call.memory.length);
  const base = libc.koffi.address(memory);
  for (const at of call.pointers) memory.writeBigUInt64LE(base + memory.readBigUInt64LE(at), at);
  libc.call('ioctl', fd, call.request, base);
  return memory;
}

parentPort!.on('message', ({ fd, call }: { fd: number; call: DeviceCall }) => {
  let reply: DeviceReply;
  try {
    reply = { bytes: perform(fd, call) };
  } catch (error) {
    reply = { code: errnoOf(error), message: messageOf(error) };
  }
  parentPort!.postMessage(reply);
});
