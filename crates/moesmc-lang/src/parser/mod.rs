//! Parsing an expression straight into the graph.

pub(crate) mod arrays;
pub(crate) mod calls;
mod draws;
pub(crate) mod joint;
pub(crate) mod laws;
mod of_laws;
mod spline;

use crate::arrays::Arrays;
use crate::graph::{Graph, Id};
use crate::lexer::{Token, tokenise};
use crate::limits::MAX_DEPTH;
use crate::operation::Operation::{self, *};
use crate::problem::{Result, fail};
use calls::Argument;

/// From this shape up, a density written with ln Γ loses digits.
const LARGE_SHAPE: f64 = 1e4;
/// A gamma value is this many times a beta value with this second shape, up to rounding.
const VAST_SHAPE: f64 = 1e30;

/// Symbol, precedence, operation, and whether the operands swap.
static OPERATORS: [(&str, u8, Operation, bool); 13] = [
    ("||", 1, Or, false),
    ("&&", 2, And, false),
    ("<", COMPARISON, Less, false),
    ("<=", COMPARISON, LessOrEqual, false),
    (">", COMPARISON, Less, true),
    (">=", COMPARISON, LessOrEqual, true),
    ("==", COMPARISON, Equal, false),
    ("!=", COMPARISON, NotEqual, false),
    ("+", 4, Add, false),
    ("-", 4, Subtract, false),
    ("*", 5, Multiply, false),
    ("/", 5, Divide, false),
    ("^", POWER, Power, false),
];
const COMPARISON: u8 = 3;
const POWER: u8 = 6;

/// What the names in an expression mean.
pub trait Scope {
    /// The node that `name`, written at `offset`, stands for.
    fn value(&mut self, graph: &mut Graph, name: &str, offset: usize) -> Result<Id>;

    fn arrays(&self) -> Option<&Arrays> {
        None
    }

    /// Whether a normal draw with an sd of 0 is its mean, as a rounded report needs.
    fn spread_may_vanish(&self) -> bool {
        false
    }

    /// Whether the expression is the law of an observation, or a part of one.
    fn observes(&self) -> bool {
        false
    }

    /// Whether the file gives `name` a meaning.
    fn defines(&self, _name: &str) -> bool {
        false
    }
}

impl<F: FnMut(&mut Graph, &str, usize) -> Result<Id>> Scope for F {
    fn value(&mut self, graph: &mut Graph, name: &str, offset: usize) -> Result<Id> {
        self(graph, name, offset)
    }
}

/// A scope that also knows a file's arrays.
pub struct WithArrays<'a, S>(pub &'a Arrays, pub S);

impl<S: Scope> Scope for WithArrays<'_, S> {
    fn value(&mut self, graph: &mut Graph, name: &str, offset: usize) -> Result<Id> {
        self.1.value(graph, name, offset)
    }

    fn arrays(&self) -> Option<&Arrays> {
        Some(self.0)
    }
}

/// Whose text is being parsed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// A user's, with parameter values that may still change.
    Draft,
    /// A user's, in which a constant argument out of range is a mistake.
    Final,
    /// A formula of ours.
    Formula,
}

/// One expression, which can be read again at other values of its indices.
pub struct Parser<'a> {
    tokens: Vec<(Token<'a>, usize)>,
    mode: Mode,
}

/// One reading of an expression.
struct Reading<'a, 'r> {
    tokens: &'r [(Token<'a>, usize)],
    next: usize,
    depth: usize,
    mode: Mode,
    graph: &'r mut Graph,
    scope: &'r mut dyn Scope,
    /// The indices that have a value, the innermost last.
    bound: Vec<(&'a str, usize)>,
    /// Whether this is a branch that a constant condition never takes.
    is_dead: bool,
}

impl<'a> Parser<'a> {
    /// For `text`, which starts at offset `base` of its file.
    pub fn new(text: &'a str, base: usize, mode: Mode) -> Result<Self> {
        Ok(Self { tokens: tokenise(text, base)?, mode })
    }

    /// The names in it, but for those of functions.
    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.tokens.windows(2).filter_map(|pair| match (pair[0].0, pair[1].0) {
            (Token::Name(name), next) if next != Token::Symbol("(") => Some(name),
            _ => None,
        })
    }

    fn reading<'r>(
        &'r self,
        graph: &'r mut Graph,
        scope: &'r mut dyn Scope,
        bound: &[(&'a str, usize)],
    ) -> Reading<'a, 'r> {
        let (tokens, mode, bound) = (&self.tokens[..], self.mode, bound.to_vec());
        Reading { tokens, next: 0, depth: 0, mode, graph, scope, bound, is_dead: false }
    }

    /// The expression's node, with these indices `bound` to values.
    pub fn value(
        &self,
        graph: &mut Graph,
        scope: &mut dyn Scope,
        bound: &[(&'a str, usize)],
    ) -> Result<Id> {
        let mut reading = self.reading(graph, scope, bound);
        let root = reading.expression(0)?;
        match reading.peek() {
            (Token::End, _) => Ok(root),
            (Token::Symbol(close @ (")" | "]")), offset) => {
                fail(offset, format!("this '{close}' closes nothing; remove it"))
            }
            (_, offset) => fail(
                offset,
                "expected an operator here; write a product with '*', and a decimal with '.'",
            ),
        }
    }

    /// The arguments of an expression that is one call.
    pub fn arguments(
        &self,
        graph: &mut Graph,
        scope: &mut dyn Scope,
        bound: &[(&'a str, usize)],
    ) -> Result<Vec<Argument<'a>>> {
        const NAME_AND_BRACKET: usize = 2;
        let mut reading = Reading { next: NAME_AND_BRACKET, ..self.reading(graph, scope, bound) };
        reading.list(")", |reading, _| reading.argument())
    }
}

/// Parses an expression whose only names are `pi` and the parameters that `known` gives the index
/// and the value of.
pub fn of_numbers(
    graph: &mut Graph,
    parser: &Parser,
    known: impl Fn(&str) -> Option<(usize, f64)>,
    remedy: &str,
) -> Result<Id> {
    let mut scope = |graph: &mut Graph, name: &str, offset: usize| match known(name) {
        Some((index, value)) => Ok(graph.parameter(index, value)),
        None if name == "pi" => Ok(graph.constant(std::f64::consts::PI)),
        None => fail(offset, format!("'{name}' is not a number; {remedy}")),
    };
    parser.value(graph, &mut scope, &[])
}

/// Instantiates one of our formulas, in which each of `names` stands for its node.
pub fn formula(graph: &mut Graph, text: &str, names: &[(&str, Id)]) -> Result<Id> {
    let mut scope = |graph: &mut Graph, name: &str, _: usize| {
        let constant = match (names.iter().find(|known| known.0 == name), name) {
            (Some(&(_, id)), _) => return Ok(id),
            (_, "pi") => std::f64::consts::PI,
            (_, "_inf") => f64::INFINITY,
            (_, "_large") => LARGE_SHAPE,
            (_, "_tiny") => f64::MIN_POSITIVE,
            (_, "_huge") => f64::MAX,
            (_, "_vast") => VAST_SHAPE,
            (_, "_nan") => f64::NAN,
            _ => unreachable!("the formula {text} has the unknown name {name}"),
        };
        Ok(graph.constant(constant))
    };
    Parser::new(text, 0, Mode::Formula)?.value(graph, &mut scope, &[])
}

impl<'a> Reading<'a, '_> {
    fn ahead(&self, count: usize) -> (Token<'a>, usize) {
        self.tokens[(self.next + count).min(self.tokens.len() - 1)]
    }

    /// Whether a constant that is out of range here is the user's mistake.
    fn is_strict(&self) -> bool {
        self.mode == Mode::Final && !self.is_dead
    }

    fn peek(&self) -> (Token<'a>, usize) {
        self.ahead(0)
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = self.peek().0 == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    /// An expression whose operators bind at least as tightly as `least`.
    fn expression(&mut self, least: u8) -> Result<Id> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return fail(
                self.peek().1,
                format!(
                    "this is nested more than {MAX_DEPTH} deep; name its parts on lines of their \
                     own"
                ),
            );
        }
        let (mut left, mut compared) = (self.operand()?, false);
        while let (Token::Symbol(symbol), offset) = self.peek() {
            let Some(&(_, precedence, operation, swap)) =
                OPERATORS.iter().find(|row| row.0 == symbol && row.1 >= least)
            else {
                break;
            };
            if std::mem::replace(&mut compared, precedence == COMPARISON) && compared {
                return fail(offset, "comparisons do not chain; write a < b && b < c");
            }
            self.next += 1;
            let right =
                self.expression(if precedence == POWER { POWER } else { precedence + 1 })?;
            left = self.graph.apply(operation, &if swap { [right, left] } else { [left, right] });
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Id> {
        let (token, offset) = self.peek();
        self.graph.terms += 1;
        if self.mode != Mode::Formula {
            self.graph.check_size(offset)?;
        }
        self.next += 1;
        match token {
            Token::Number(value) => Ok(self.graph.constant(value)),
            Token::Name(name) if self.take("(") => self.call(name, offset),
            Token::Name(name) if self.take("[") => self.element(name, offset),
            Token::Name(name) => self.name(name, offset),
            Token::Symbol("+") => self.expression(POWER),
            Token::Symbol(sign @ ("-" | "!")) => {
                let operand = self.expression(POWER)?;
                Ok(self.graph.apply(if sign == "-" { Negate } else { Not }, &[operand]))
            }
            Token::Symbol("(") => {
                let inner = self.expression(0)?;
                self.close(")").map(|()| inner)
            }
            Token::Symbol("[") => fail(
                offset,
                "group with round brackets; a list of values needs a line of its own, like p = \
                 [0.2, 0.8]",
            ),
            Token::Symbol(symbol) => {
                fail(offset, format!("expected a number, a name or '(' before this '{symbol}'"))
            }
            Token::End => fail(offset, "the expression ends too soon; add a number, a name or '('"),
        }
    }

    fn close(&mut self, bracket: &'static str) -> Result<()> {
        if self.take(bracket) {
            return Ok(());
        }
        fail(
            self.peek().1,
            format!("expected an operator or '{bracket}' here; check the brackets and commas"),
        )
    }

    /// Items between commas, up to `bracket`. `item` is shown those before it.
    fn list<T>(
        &mut self,
        bracket: &'static str,
        mut item: impl FnMut(&mut Self, &[T]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while self.peek().0 != Token::Symbol(bracket) && (items.is_empty() || self.take(",")) {
            items.push(item(self, &items)?);
        }
        self.close(bracket).map(|()| items)
    }
}
