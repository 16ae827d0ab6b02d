import { setTimeout as sleep } from 'node:timers/promises';

/** With many callers, readings take at most a fifth of the time. */
const REST_PER_WORK = 4;
const LONGEST_REST_MS = 200;

/**
 * Makes one reading serve all who ask for it at about the same time, as every dashboard does after each event.
 * A caller never gets a reading that began before it asked.
 */
export function sharedReading<T>(read: () => Promise<T>): () => Promise<T> {
  let rested: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  let callers = 0;
  return () => {
    callers++;
    return (next ??= rested.then(() => {
      next = undefined;
      const [began, served] = [performance.now(), callers];
      const reading = read();
      // A lone client that polls is never kept waiting.
      const rest = (): unknown =>
        served + callers > 1 && sleep(Math.min((performance.now() - began) * REST_PER_WORK, LONGEST_REST_MS));
      callers = 0;
      rested = reading.then(rest, rest);
      return reading;
    }));
  };
}
