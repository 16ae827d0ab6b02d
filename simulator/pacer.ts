/** Lateness beyond this is a stalled process, and is not made up for by hurrying later answers. */
const MOST_LAG_MS = 20;

/**
 * Releases a board's answers at their modelled times.
 *
 * Timers fire up to a millisecond late, longer than most exchanges take. So the board's clock is set back by the
 * lateness of its last answer, and the host's next bytes are dated as if that answer had been punctual. Lateness then
 * does not add up, the host's own delays count in full, and no answer leaves before its modelled time.
 */
export class Pacer {
  private queue: { due: number; bytes: Buffer }[] = [];
  private timer: NodeJS.Timeout | undefined;
  private lagMs = 0;
  private heldUntil = -Infinity;

  constructor(
    private readonly timeScale: number,
    private readonly deliver: (bytes: Buffer) => void,
  ) {}

  /** The modelled time. Without pacing it jumps to `idleAt`, when the board has finished all it was doing. */
  now(idleAt: number): number {
    return this.timeScale === 0 ? idleAt : (performance.now() - this.lagMs) / this.timeScale;
  }

  /** Answers must be added in the order of their times. */
  add(due: number, bytes: Buffer): void {
    this.queue.push({ due, bytes });
  }

  /** Nothing leaves for so many real milliseconds, whatever the time scale. */
  holdFor(ms: number): void {
    this.heldUntil = performance.now() + ms;
  }

  release(): void {
    while (this.queue[0]) {
      const lateMs = performance.now() - Math.max(this.queue[0].due * this.timeScale, this.heldUntil);
      if (lateMs < 0) {
        this.timer ??= setTimeout(this.wake, Math.ceil(-lateMs));
        return;
      }
      this.lagMs = Math.min(lateMs, MOST_LAG_MS);
      this.deliver(this.queue.shift()!.bytes);
    }
  }

  clear(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.queue = [];
    this.lagMs = 0;
    this.heldUntil = -Infinity;
  }

  private readonly wake = (): void => {
    this.timer = undefined;
    this.release();
  };
}
