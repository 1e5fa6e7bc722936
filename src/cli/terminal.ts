export interface Output {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

export type Paint = Record<'bold' | 'dim' | 'red' | 'green' | 'yellow', (text: string) => string>;

/** Colours for a terminal, and plain text for anything else. */
export function paintFor(output: Output, env: NodeJS.ProcessEnv): Paint {
  const isOn = output.isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb';
  const style =
    (on: number, off: number) =>
    (text: string): string =>
      isOn ? `\u001B[${on}m${text}\u001B[${off}m` : text;
  const [red, green, yellow] = [style(31, 39), style(32, 39), style(33, 39)];
  return { bold: style(1, 22), dim: style(2, 22), red, green, yellow };
}

/** Text from the project, with nothing in it that a terminal would act on. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202A-\u202E\u2066-\u2069]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

const LARGE_PROJECT = 300;
const FILES_A_STEP = 50;

/** Says how far the work on a large project is. A terminal gets one line that keeps changing. */
export class Progress {
  #isShown = false;

  constructor(private readonly output: Output) {}

  /** `read` also counts the declaration files of libraries, and `own` does not. */
  readonly onFile = (read: number, own: number): void => {
    this.#isShown = own >= LARGE_PROJECT;
    if (read === 1) this.step('Reading files');
    else if (this.output.isTTY && read % FILES_A_STEP === 0) this.step(`Reading files: ${read}`);
  };

  step(text: string): void {
    if (this.#isShown) this.output.write(this.output.isTTY ? `\r\u001B[K${text}` : `${text}...\n`);
  }

  end(): void {
    if (this.#isShown && this.output.isTTY) this.output.write('\r\u001B[K');
    this.#isShown = false;
  }
}
