import type { Logger } from 'pino';
import { LAMPS, PANEL_INPUTS, type FixtureConfig, type GpioLine } from '../../core/fixture.js';
import { kernelGpio, type Gpio } from '../links/gpio.js';

export type PanelState = 'busy' | 'passed' | 'failed' | 'idle';

export interface PanelHandlers {
  /** The button went down. One that is down from the start does not count. */
  onStart(): void;
  /** Also called with the first steady reading. */
  onPresence(present: boolean): void;
}

/** A slot's lamps, start button and board sensor. A fault in them is logged, and never thrown. */
export interface Panel {
  show(state: PanelState): void;
  /** Undefined without a sensor, before its first steady reading, and while it cannot be read. */
  readonly present: boolean | undefined;
  /** Puts the lamps out and lets go of the lines. */
  close(): Promise<void>;
}

type Lamp = (typeof LAMPS)[number];
type Input = (typeof PANEL_INPUTS)[number];

const LIT: Record<PanelState, Lamp | undefined> = { busy: 'busy', passed: 'pass', failed: 'fail', idle: undefined };

/** Inputs are polled, because expanders and USB adapters report no edges. */
const POLL_MS = 10;
const RETRY_MS = 1000;
/** Readings in a row that make a level count. A board being seated bounces for longer than a button. */
const STEADY_READINGS: Record<Input, number> = { start: 3, present: 15 };

class GpioPanel implements Panel {
  private readonly levels: Partial<Record<Input, boolean>> = {};
  private readonly timers = new Map<string, NodeJS.Timeout>();
  private readonly failing = new Set<string>();
  private state: PanelState = 'idle';
  private lighting = Promise.resolve();
  private closed = false;

  constructor(
    private readonly lines: ReadonlyMap<string, GpioLine>,
    private readonly handlers: PanelHandlers,
    private readonly log: Pick<Logger, 'warn'>,
    private readonly gpio: Gpio,
  ) {
    this.show('idle');
    for (const name of PANEL_INPUTS) if (lines.has(name)) void this.poll(name, undefined, 0);
  }

  get present(): boolean | undefined {
    return this.levels.present;
  }

  show(state: PanelState): void {
    if (this.closed) return;
    this.state = state;
    this.lighting = this.lighting.then(() => this.light());
  }

  async close(): Promise<void> {
    this.show('idle');
    this.closed = true;
    for (const timer of this.timers.values()) clearTimeout(timer);
    await this.lighting;
    for (const [name, line] of this.lines) await this.attempt(name, () => this.gpio.release(line));
  }

  /** The others go out first, so that two never show at once. A lamp left wrong would mislead, so it is tried again. */
  private async light(): Promise<void> {
    const lit = LIT[this.state];
    for (const name of [...LAMPS.filter((lamp) => lamp !== lit), ...(lit ? [lit] : [])]) {
      const line = this.lines.get(name);
      if (line) await this.attempt(name, () => this.gpio.set(line, name === lit));
    }
    if (LAMPS.some((name) => this.failing.has(name))) this.later('lamps', RETRY_MS, () => this.show(this.state));
  }

  private async poll(name: Input, previous: boolean | undefined, run: number): Promise<void> {
    const level = await this.attempt(name, () => this.gpio.get(this.lines.get(name)!));
    if (this.closed) return;
    const readings = level === previous ? run + 1 : 1;
    if (level === undefined) delete this.levels[name];
    else if (readings === STEADY_READINGS[name]) await this.attempt('handler', async () => this.settle(name, level));
    this.later(name, level === undefined ? RETRY_MS : POLL_MS, () => void this.poll(name, level, readings));
  }

  private settle(name: Input, level: boolean): void {
    const before = this.levels[name];
    this.levels[name] = level;
    if (name === 'present' && level !== before) this.handlers.onPresence(level);
    if (name === 'start' && level && before === false) this.handlers.onStart();
  }

  private later(key: string, ms: number, work: () => void): void {
    clearTimeout(this.timers.get(key));
    if (!this.closed) this.timers.set(key, setTimeout(work, ms).unref());
  }

  private async attempt<T>(name: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work();
      this.failing.delete(name);
      return result;
    } catch (error) {
      if (!this.failing.has(name)) this.log.warn({ err: error }, `the panel's "${name}" failed`);
      this.failing.add(name);
      return undefined;
    }
  }
}

/** For a slot with none of the panel's lines it does nothing at all. */
export function openPanel(
  slot: Pick<FixtureConfig, 'lines'>,
  handlers: PanelHandlers,
  log: Pick<Logger, 'warn'>,
  gpio = kernelGpio,
): Panel {
  const lines = new Map<string, GpioLine>();
  for (const name of [...LAMPS, ...PANEL_INPUTS]) {
    const line = slot.lines?.[name];
    if (typeof line === 'object') lines.set(name, line);
  }
  return new GpioPanel(lines, handlers, log, gpio);
}
