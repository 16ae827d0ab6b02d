// A process that was frozen, by a signal or with its machine, wakes in the middle of its boards. If that took longer
// than its lease, their jobs may have been settled and other boards seated, so it must not send another byte.

const TICK_MS = 250;

let guard: { limitMs: number; onThaw: (frozenMs: number) => void; monotonic: number; wall: number } | undefined;

/** Every link calls this just before it sends, since a process can wake anywhere. Unguarded, it does nothing. */
export function stopIfThawed(): void {
  if (!guard) return;
  const [monotonic, wall] = [performance.now(), Date.now()];
  // The monotonic clock stands still while a machine is suspended.
  const gapMs = Math.max(monotonic - guard.monotonic, wall - guard.wall);
  if (gapMs > guard.limitMs) guard.onThaw(gapMs);
  guard.monotonic = monotonic;
  guard.wall = wall;
}

/** `onThaw` must end the process. */
export function guardAgainstFreezes(limitMs: number, onThaw: (frozenMs: number) => void): void {
  guard = { limitMs, onThaw, monotonic: performance.now(), wall: Date.now() };
  setInterval(stopIfThawed, TICK_MS).unref();
}
