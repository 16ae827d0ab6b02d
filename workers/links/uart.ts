import type { UartConfig } from '../../core/links/uart.js';
import type { ByteLink, LineSettings } from './byte-link.js';
import { EchoCancellingLink } from './echo.js';
import { Rfc2217Link } from './rfc2217.js';
import { openSerialLink } from './serial.js';
import { TracedLink, type Tracer } from './traced.js';

export type UartOpener = (config: UartConfig, settings: LineSettings) => Promise<ByteLink>;

const openPort: UartOpener = (config, settings) =>
  config.type === 'serial'
    ? openSerialLink(config.path, settings)
    : Rfc2217Link.open(config.host, config.port, settings);

export async function openUart(
  config: UartConfig,
  parity: LineSettings['parity'],
  trace?: Tracer,
  open = openPort,
): Promise<ByteLink> {
  const port = await open(config, { baud: config.baud, parity });
  const link = config.echo ? new EchoCancellingLink(port) : port;
  return trace ? new TracedLink(link, trace) : link;
}
