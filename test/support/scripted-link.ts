import { expect } from 'vitest';
import { bytes } from './firmware.js';

/** A link that plays one exchange, written as in the protocol notes: `>` the host's bytes, `<` the chip's. */
export function scriptedLink(script, settings = { baud: 115200, parity: 'even' }) {
  const steps = script.match(/[<>][^<>]*/g).map((step) => ({ fromHost: step[0] === '>', data: bytes(step.slice(1)) }));
  let pending = Buffer.alloc(0);
  const take = (count = pending.length) => {
    const taken = pending.subarray(0, count);
    pending = pending.subarray(count);
    return taken;
  };
  return {
    settings,
    write(sent) {
      expect(Buffer.from(sent).toString('hex')).toBe(steps.shift()?.data.toString('hex'));
      while (steps[0]?.fromHost === false) pending = Buffer.concat([pending, steps.shift().data]);
    },
    read: async (count) => take(count),
    takePending: () => take(),
    setBaud: async (baud) => void (settings.baud = baud),
    expectDone: () => expect([steps, pending.length]).toEqual([[], 0]),
  };
}
