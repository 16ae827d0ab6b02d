import type { Findings, Progress } from '../../core/job.js';
import type { Phase } from '../../core/phases.js';

/** Where each phase starts on the progress bar; it ends where the next one starts. */
const PERCENT: Record<Phase, [from: number, to: number]> = {
  enter: [0, 0],
  connect: [0, 1],
  identify: [1, 2],
  unlock: [2, 3],
  erase: [3, 8],
  write: [8, 60],
  verify: [60, 96],
  options: [96, 98],
  protect: [98, 99],
  finish: [99, 100],
};

/** Times the phases and reports progress, which never goes backwards. */
export class Tracker {
  private current: Phase | undefined;
  private since = 0;
  private percent = 0;

  constructor(
    private readonly phases: Findings['phases'],
    private readonly onProgress?: (progress: Progress) => void,
  ) {}

  enter(phase: Phase): void {
    this.stop();
    this.current = phase;
    this.percent = Math.max(this.percent, PERCENT[phase][0]);
    this.onProgress?.({ phase, percent: this.percent });
  }

  advance(fraction: number): void {
    if (!this.current) return;
    const [from, to] = PERCENT[this.current];
    const percent = Math.floor(from + (to - from) * fraction);
    if (percent <= this.percent) return;
    this.percent = percent;
    this.onProgress?.({ phase: this.current, percent });
  }

  stop(): void {
    const now = performance.now();
    if (this.current) this.phases[this.current] = Math.round((this.phases[this.current] ?? 0) + now - this.since);
    this.current = undefined;
    this.since = now;
  }
}
