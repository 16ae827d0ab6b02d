export type Mp1Chip = 'MP13' | 'MP15';
export type StageName = 'rom' | 'tf-a' | 'u-boot';

export const PHASE = {
  layout: 0x00,
  fsbl: 0x01,
  ssbl: 0x03,
  lastPartition: 0xf0,
  command: 0xf1,
  otp: 0xf2,
  pmic: 0xf4,
  done: 0xfe,
  failed: 0xff,
};

export const NO_ADDRESS = 0xffffffff;
export const DEVICE_ID: Record<Mp1Chip, number> = { MP15: 0x500, MP13: 0x501 };
export const KIB = 1024;
export const MIB = 1024 * KIB;

/** A failure that a stage reports as phase FF, with this message as the reason. */
export class StageError extends Error {}

export function idText(id: number): string {
  return `0x${id.toString(16).padStart(2, '0')}`;
}
