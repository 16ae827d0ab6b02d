import { hex } from '../../../core/address.js';
import { JobError } from '../../../core/errors.js';
import type { DongleConfig } from '../../../core/links/radio.js';
import type { ByteLink, LineSettings } from '../byte-link.js';
import { openSerialLink } from '../serial.js';
import { Dongle } from './dongle.js';

export type DongleOpener = (path: string, settings: LineSettings) => Promise<ByteLink>;

/** A broadcast reaches targets in the middle of a command too, so whoever sends one must have the dongle alone. */
export const EVERY_TARGET = 'every target';

export interface DongleLease {
  dongle: Dongle;
  release(): Promise<void>;
}

function describeTuning({ channel, panId, baud }: DongleConfig): string {
  return `channel ${channel}, PAN 0x${hex(panId, 4)}, ${baud} baud`;
}

/** One opening of a dongle's port, from its first user to its last. */
class Opening {
  readonly targets = new Set<string>();
  readonly ready: Promise<Dongle>;
  private dongle: Dongle | undefined;

  constructor(
    private readonly config: DongleConfig,
    open: DongleOpener,
    previous: Opening | undefined,
  ) {
    this.ready = this.start(open, previous);
  }

  get isOver(): boolean {
    return this.targets.size === 0 || this.dongle?.failure !== undefined;
  }

  admit(config: DongleConfig, target: string): void {
    const [present, wanted] = [describeTuning(this.config), describeTuning(config)];
    if (present !== wanted)
      throw new JobError(
        'port-busy',
        `The radio dongle on ${config.path} is in use with ${present}, and this slot wants ${wanted}.`,
        'Give all the slots of a dongle the same settings, or use a dongle for each channel.',
      );
    const rival = [...this.targets].find((held) => held === target || [held, target].includes(EVERY_TARGET));
    if (rival)
      throw new JobError(
        'port-busy',
        `The radio dongle on ${config.path} is already talking to ${rival}.`,
        'Name each target once, and discover only while nothing is being programmed.',
      );
    this.targets.add(target);
  }

  async close(): Promise<void> {
    await this.dongle?.close();
  }

  private async start(open: DongleOpener, previous: Opening | undefined): Promise<Dongle> {
    await previous?.close();
    const { path, baud } = this.config;
    this.dongle = new Dongle(await open(path, { baud, parity: 'none' }), this.config);
    await this.dongle.start();
    return this.dongle;
  }
}

/** By path. It belongs to the process because the port's lock does. */
const openings = new Map<string, Opening>();

/** Opens the dongle, or joins those who have. `target` is an EUI-64, or `EVERY_TARGET`. */
export async function leaseDongle(
  config: DongleConfig,
  target: string,
  open: DongleOpener = openSerialLink,
): Promise<DongleLease> {
  const latest = openings.get(config.path);
  const opening = latest && !latest.isOver ? latest : new Opening(config, open, latest);
  openings.set(config.path, opening);
  opening.admit(config, target);

  const release = async (): Promise<void> => {
    opening.targets.delete(target);
    if (opening.targets.size > 0) return;
    await opening.close();
    if (openings.get(config.path) === opening) openings.delete(config.path);
  };
  try {
    return { dongle: await opening.ready, release };
  } catch (error) {
    await release();
    throw error;
  }
}
