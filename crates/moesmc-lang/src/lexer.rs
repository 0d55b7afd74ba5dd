//! The tokens of an expression.

use crate::problem::{Result, fail};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

/// Longer ones first, so that they win.
const SYMBOLS: [&str; 20] = [
    "<=", ">=", "==", "!=", "&&", "||", "**", "<", ">", "+", "-", "*", "/", "^", "!", "(", ")",
    ",", "[", "]",
];

/// The tokens of `text`, each with its offset plus `base`. The last is [`Token::End`].
pub fn tokenise(text: &str, base: usize) -> Result<Vec<(Token<'_>, usize)>> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let offset = base + text.len() - rest.len();
        let (token, len) = if first.is_ascii_digit() || first == '.' {
            let len = number_length(rest);
            match rest[..len].parse() {
                Ok(value) if f64::is_finite(value) => (Token::Number(value), len),
                _ => {
                    return fail(
                        offset,
                        format!(
                            "'{}' is not a finite number; write one like 2.5 or 1e-3, and a \
                             product with '*'",
                            &rest[..len]
                        ),
                    );
                }
            }
        } else if first.is_alphabetic() || first == '_' {
            let len = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
            (Token::Name(&rest[..len]), len)
        } else if first == '`' {
            let Some(len) = rest[1..].find('`') else {
                return fail(offset, "this quoted name has no closing '`'");
            };
            (Token::Name(&rest[1..=len]), len + 2)
        } else if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            (Token::Symbol(if symbol == "**" { "^" } else { symbol }), symbol.len())
        } else {
            let hint = match first {
                '=' => "compare with '==', and give arguments by position",
                '?' | ':' => "write a conditional as if(condition, then, otherwise)",
                '%' => "write a remainder as mod(a, b)",
                '{' | '}' => "group with round brackets",
                _ => "the operators are + - * / ^ < <= > >= == != && || and !",
            };
            return fail(offset, format!("unexpected {first:?}; {hint}"));
        };
        tokens.push((token, offset));
        rest = rest[len..].trim_start();
    }
    tokens.push((Token::End, base + text.trim_end().len()));
    Ok(tokens)
}

/// The function that the whole of `text` is one call of, if it is.
pub fn whole_call(text: &str) -> Option<&str> {
    let tokens = tokenise(text, 0).ok()?;
    let [(Token::Name(name), _), (Token::Symbol("("), _), rest @ ..] = &tokens[..] else {
        return None;
    };
    let mut open = 1;
    let close = rest.iter().position(|(token, _)| {
        open += i32::from(*token == Token::Symbol("(")) - i32::from(*token == Token::Symbol(")"));
        open == 0
    })?;
    (rest[close + 1].0 == Token::End).then_some(name)
}

/// Takes in any letters that follow, so that `2x` is one bad number.
fn number_length(text: &str) -> usize {
    let mut previous = ' ';
    let ends = |c: char| {
        let sign = matches!(c, '+' | '-') && matches!(previous, 'e' | 'E');
        previous = c;
        !(c.is_ascii_alphanumeric() || c == '.' || sign)
    };
    text.find(ends).unwrap_or(text.len())
}
