import { MultiBar, Presets } from 'cli-progress';
import type { Progress } from '../../core/job.js';
import { printable } from './output.js';

export interface ProgressView {
  update(slot: string, progress: Progress): void;
  finish(slot: string, result: string): void;
  stop(): void;
}

const NARROWEST_BAR = 10;

function bars(slots: readonly string[]): ProgressView {
  const labelWidth = Math.min(Math.max(...slots.map((slot) => slot.length)), 24);
  const multiBar = new MultiBar(
    {
      stream: process.stderr,
      format: '{slot} {bar} {percentage}% {status}',
      barsize: Math.max(NARROWEST_BAR, Math.min(40, process.stderr.columns - labelWidth - 36)),
      autopadding: true,
      clearOnComplete: true,
      gracefulExit: false,
      linewrap: true,
    },
    Presets.shades_classic,
  );
  const bySlot = new Map(
    slots.map((slot) => [
      slot,
      multiBar.create(100, 0, { slot: printable(slot).slice(-labelWidth).padStart(labelWidth), status: 'waiting' }),
    ]),
  );
  return {
    update: (slot, { phase, percent }) => bySlot.get(slot)?.update(percent, { status: phase }),
    finish: (slot, status) => bySlot.get(slot)?.update(100, { status }),
    stop: () => multiBar.stop(),
  };
}

/** For a terminal with fewer rows than there are slots: several short bars to a line. */
function grid(slots: readonly string[]): ProgressView {
  const labelWidth = Math.min(Math.max(...slots.map((slot) => slot.length)), 8);
  const cell = (slot: string, body: string): string =>
    `${printable(slot).slice(-labelWidth).padStart(labelWidth)} ${body.padEnd(NARROWEST_BAR)}`;
  const cells = new Map(slots.map((slot) => [slot, cell(slot, '░'.repeat(NARROWEST_BAR))]));
  const perLine = Math.max(1, Math.floor(process.stderr.columns / (labelWidth + NARROWEST_BAR + 3)));
  const lines = Math.min(Math.ceil(slots.length / perLine), process.stderr.rows - 1);
  const clear = `\x1b[${lines}A\x1b[J`;
  const text = (): string =>
    Array.from(
      { length: lines },
      (_, line) => `${[...cells.values()].slice(line * perLine, (line + 1) * perLine).join('  ')}\n`,
    ).join('');
  process.stderr.write(text());
  const timer = setInterval(() => process.stderr.write(clear + text()), 100);
  return {
    update: (slot, { percent }) =>
      void cells.set(slot, cell(slot, '█'.repeat((percent * NARROWEST_BAR) / 100).padEnd(NARROWEST_BAR, '░'))),
    finish: (slot, result) => void cells.set(slot, cell(slot, result.split(':')[0]!)),
    stop() {
      clearInterval(timer);
      process.stderr.write(clear);
    },
  };
}

function plainLines(): ProgressView {
  const shown = new Set<string>();
  const line = (slot: string, text: string): void => {
    if (shown.has(`${slot}\n${text}`)) return;
    shown.add(`${slot}\n${text}`);
    process.stderr.write(printable(`${slot}: ${text}\n`));
  };
  return {
    update: (slot, { phase }) => void (['unlock', 'erase', 'write', 'verify'].includes(phase) && line(slot, phase)),
    finish: line,
    stop: () => undefined,
  };
}

/** Progress goes to standard error: a bar for each slot on a terminal, plain lines otherwise. */
export function showProgress(slots: readonly string[], plain = false): ProgressView {
  if (plain || !process.stderr.isTTY || !(process.stderr.rows > 1)) return plainLines();
  return slots.length < process.stderr.rows ? bars(slots) : grid(slots);
}
