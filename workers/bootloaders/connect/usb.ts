import type { UsbConfig } from '../../../core/links/usb.js';
import { wrongLink, type BusConnection, type Request } from './bus-connection.js';

export type UsbOpeners = object;

export async function connectUsb({ link, part }: Request<UsbConfig, UsbOpeners>): Promise<BusConnection> {
  throw wrongLink(part, link.type);
}
