import type { UsbDescription } from '../../usb/device.js';
import { DFU_INTERFACE, functionalDescriptor } from '../../usb/dfu.js';
import { DEVICE_ID, idText, KIB, MIB, PHASE } from '../phases.js';
import type { Hardware, Stage } from '../stage.js';
import { UBoot } from '../u-boot.js';

const MANIFESTATION_TOLERANT = 0x0f;
const DFU_1_1 = 0x0110;
const LOADER_COMMANDS = '@virtual /0xF1/1*512Ba';

export function transferSizeOf(stage: Stage): number {
  return stage.name === 'u-boot' ? 4096 : 1024;
}

function loaderAlternates(stage: Stage, { chip, switches }: Hardware): string[] {
  if (chip === 'MP13') return [stage.name === 'rom' ? '@FSBL /0x01/1*128Ke' : '@SSBL /0x03/1*16Me', LOADER_COMMANDS];
  return [
    '@Partition0 /0x00/1*256Ke',
    '@FSBL /0x01/1*1Me',
    '@Partition2 /0x02/1*1Me',
    '@Partition3 /0x03/1*16Me',
    ...(switches.alternates === 'as-code' ? ['@Partition4 /0x04/1*16Me'] : []),
    LOADER_COMMANDS,
  ];
}

function roundedDown(size: number): string {
  if (size > MIB) return `${Math.floor(size / MIB)}M`;
  return size > KIB ? `${Math.floor(size / KIB)}K` : `${size}B`;
}

function uBootAlternates(uBoot: UBoot, { switches }: Hardware): string[] {
  const asNote = switches.alternates === 'as-note';
  const alternate = (name: string, id: number, size = uBoot.sizeOf(id), type = 'e'): string[] => {
    const place = asNote ? ` /0x${idText(id).slice(2).toUpperCase()}` : `/${idText(id)}`;
    return size === undefined ? [] : [`@${name}${place}/1*${roundedDown(size)}${type}`];
  };
  return [
    ...(uBoot.phase === PHASE.layout || asNote ? alternate('FlashLayout', PHASE.layout) : []),
    ...uBoot.partitions.flatMap((row) => alternate(row.name, row.id, row.size, row.selected && !row.empty ? 'e' : 'a')),
    ...alternate('virtual', PHASE.command, 512),
    ...alternate('OTP', PHASE.otp),
    ...alternate('PMIC', PHASE.pmic),
  ];
}

export function descriptionOf(stage: Stage, hardware: Hardware): UsbDescription {
  const isUBoot = stage instanceof UBoot;
  const ids = `@Device ID /0x${DEVICE_ID[hardware.chip].toString(16)}, @Revision ID /0x2001`;
  return {
    vendorId: 0x0483,
    productId: 0xdf11,
    release: 0x0200,
    speed: 'high',
    manufacturer: 'STMicroelectronics',
    product: isUBoot ? `USB download gadget${ids}, @Name /STM32${hardware.chip}x` : `DFU in HS Mode ${ids}`,
    serial: hardware.uid,
    interfaceClass: DFU_INTERFACE,
    alternates: isUBoot ? uBootAlternates(stage, hardware) : loaderAlternates(stage, hardware),
    classDescriptor: functionalDescriptor(MANIFESTATION_TOLERANT, transferSizeOf(stage), DFU_1_1),
  };
}
