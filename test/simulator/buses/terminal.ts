import { constants, openSync, writeSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import { onTestFinished } from 'vitest';

/** The host's end of a simulated device's pseudo-terminal. Both are closed when the test ends. */
export function openTerminal(device: { path: string; close(): void }) {
  const fd = openSync(device.path, constants.O_RDWR | constants.O_NOCTTY);
  const stream = new ReadStream(fd);
  let heard = Buffer.alloc(0);
  stream.on('data', (chunk: Buffer) => (heard = Buffer.concat([heard, chunk])));
  onTestFinished(() => {
    stream.destroy();
    device.close();
  });
  /** Waits until `lengthOf` finds a whole answer at the start of what has come, and takes it. */
  const take = async (lengthOf: (heard: Buffer) => number) => {
    while (lengthOf(heard) <= 0 || lengthOf(heard) > heard.length)
      await new Promise((wake) => stream.once('data', wake));
    const answer = heard.subarray(0, lengthOf(heard));
    heard = heard.subarray(answer.length);
    return answer;
  };
  return { write: (data: Buffer) => writeSync(fd, data), take };
}
