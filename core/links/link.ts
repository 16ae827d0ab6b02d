import { z } from 'zod';
import { parseInput } from '../validation.js';
import { BUS_LINKS } from './buses.js';
import type { LinkKind } from './link-kind.js';
import { radioLink } from './radio.js';
import { rfc2217Link, serialLink } from './uart.js';
import { usbLink } from './usb.js';

const OTHERS = [rfc2217Link, usbLink, ...BUS_LINKS, radioLink] as const;

export const linkSchema = z.discriminatedUnion('type', [serialLink.schema, ...OTHERS.map((kind) => kind.schema)]);

export type LinkConfig = z.output<typeof linkSchema>;

export function kindOf(link: LinkConfig): LinkKind<z.ZodObject> {
  return [serialLink, ...OTHERS].find(({ schema }) => schema.shape.type.value === link.type) as LinkKind<z.ZodObject>;
}

export function portOf(link: LinkConfig): string {
  return kindOf(link).portOf(link);
}

/** The link that a port named on the command line stands for. Anything without a known prefix is a serial port. */
export function linkOfPort(port: string, baud?: number): LinkConfig {
  const link = OTHERS.map((kind) => kind.fromPort?.(port)).find(Boolean) ?? { type: 'serial', path: port };
  const isUart = link.type === 'serial' || link.type === 'rfc2217';
  return parseInput(linkSchema, isUart ? { ...link, baud } : link, 'invalid-request', `Port "${port}"`);
}
