import type { JSX } from 'preact';

interface Props {
  href: string;
  children: string;
}

/** A file or printable page from the API, which the cookie opens. It gets a tab of its own, so the live page goes on. */
export function DocumentLink({ href, children }: Props): JSX.Element {
  return (
    <a class="button" href={href} target="_blank" rel="noopener">
      {children}
    </a>
  );
}
