import { PROPERTY, STATUS } from './spinel.js';

interface Setting {
  initial: number[];
  /** Whether it is refused while the PHY is off. */
  needsPhy?: boolean;
  accepts?(first: number): boolean;
}

const SETTINGS: Partial<Record<number, Setting>> = {
  [PROPERTY.phyEnabled]: { initial: [0], accepts: (on) => on <= 1 },
  [PROPERTY.channel]: { initial: [11], needsPhy: true, accepts: isChannel },
  [PROPERTY.longAddress]: { initial: Array<number>(8).fill(0), needsPhy: true },
  [PROPERTY.shortAddress]: { initial: [0xfe, 0xff], needsPhy: true },
  [PROPERTY.panId]: { initial: [0xff, 0xff], needsPhy: true },
  [PROPERTY.rawStreamEnabled]: { initial: [0], accepts: (on) => on <= 1 },
  [PROPERTY.promiscuousMode]: { initial: [0], accepts: (mode) => mode <= 2 },
};

export function isChannel(channel: number): boolean {
  return channel >= 11 && channel <= 26;
}

/** The properties of an RCP that a host can set, as they are after a reset. */
export class RadioSettings {
  private readonly values = new Map<number, Buffer>();

  get isEnabled(): boolean {
    return this.get(PROPERTY.phyEnabled)![0] === 1;
  }

  get isPromiscuous(): boolean {
    return this.get(PROPERTY.promiscuousMode)![0] !== 0;
  }

  listensOn(channel: number): boolean {
    return (
      this.isEnabled && this.get(PROPERTY.rawStreamEnabled)![0] === 1 && this.get(PROPERTY.channel)![0] === channel
    );
  }

  owns(panId: number, eui64: string | undefined): boolean {
    const address = this.get(PROPERTY.longAddress)!.toString('hex').toUpperCase();
    return this.get(PROPERTY.panId)!.readUInt16LE() === panId && address === eui64;
  }

  get(property: number): Buffer | undefined {
    const initial = SETTINGS[property]?.initial;
    return this.values.get(property) ?? (initial && Buffer.from(initial));
  }

  /** Returns a Spinel status. */
  set(property: number, value: Buffer): number {
    const setting = SETTINGS[property];
    if (!setting) return STATUS.noSuchProperty;
    if (value.length < setting.initial.length) return STATUS.parseError;
    if (setting.needsPhy && !this.isEnabled) return STATUS.invalidState;
    if (setting.accepts?.(value[0]!) === false) return STATUS.invalidArgument;
    this.values.set(property, Buffer.from(value.subarray(0, setting.initial.length)));
    return STATUS.ok;
  }
}
