import type { Part } from '../../core/parts/part.js';
import type { LinkConfig } from '../../core/station.js';
import { openSerialLink } from '../links/serial.js';
import { TracedLink, type Tracer } from '../links/traced.js';
import type { Bootloader } from './bootloader.js';
import { Stm32Bootloader } from './stm32/bootloader.js';
import { Stm32Commands } from './stm32/commands.js';
import { UsartFraming } from './stm32/usart.js';

/** Where a board is. */
export interface Target {
  link: LinkConfig;
  trace?: Tracer;
}

export interface Connection {
  bootloader: Bootloader;
  close(): Promise<void>;
}

/** The one place that pairs a part's protocol with a link. */
export async function openConnection({ link: config, trace }: Target, part: Part): Promise<Connection> {
  const port = await openSerialLink(config.path, { baud: config.baud, parity: part.parity });
  const link = trace ? new TracedLink(port, trace) : port;
  return {
    bootloader: new Stm32Bootloader(new Stm32Commands(new UsartFraming(link)), part),
    close: () => link.close(),
  };
}
