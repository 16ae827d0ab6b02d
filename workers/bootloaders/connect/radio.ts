import { eui64Bytes, type RadioConfig } from '../../../core/links/radio.js';
import { Peer } from '../../links/radio/peer.js';
import { leaseDongle, type DongleOpener } from '../../links/radio/shared-dongle.js';
import { Stm32wBootloader } from '../stm32w/bootloader.js';
import { checkPart } from '../stm32w/limits.js';
import { OtaPort } from '../stm32w/port.js';
import { wrongLink, type BusConnection, type Request } from './bus-connection.js';

export interface RadioOpeners {
  dongle?: DongleOpener;
}

export async function connectRadio({
  link,
  part,
  trace,
  openers,
}: Request<RadioConfig, RadioOpeners>): Promise<BusConnection> {
  if (part.protocol !== 'stm32w') throw wrongLink(part, link.type);
  checkPart(part);
  const address = eui64Bytes(link.eui64);
  const { dongle, release } = await leaseDongle(link, link.eui64, openers?.dongle);
  const peer = new Peer(dongle, address, trace);
  return {
    bootloader: new Stm32wBootloader(new OtaPort(peer, link.replyMs), part, address, link.writes),
    close(): Promise<void> {
      peer.close();
      return release();
    },
  };
}
