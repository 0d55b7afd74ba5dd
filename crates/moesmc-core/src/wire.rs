//! Values that travel between processes, bit for bit.

use crate::codec::{Decoder, Encoder};
use std::collections::BTreeMap;

/// A value that can be written, and read back as it was.
pub trait Wire: Sized {
    /// Appends it.
    fn put(&self, encoder: &mut Encoder);
    /// Takes one off the front. `None` if that is something else.
    fn take(decoder: &mut Decoder) -> Option<Self>;
}

/// Implements [`Wire`] for a struct, by all of its fields in turn.
#[macro_export]
macro_rules! wire_struct {
    ($Type:ty { $($field:tt),* }) => {
        impl $crate::wire::Wire for $Type {
            fn put(&self, encoder: &mut $crate::codec::Encoder) {
                $($crate::wire::Wire::put(&self.$field, encoder);)*
            }

            fn take(decoder: &mut $crate::codec::Decoder) -> Option<Self> {
                Some(Self { $($field: $crate::wire::Wire::take(decoder)?),* })
            }
        }
    };
}

/// Implements it for a type that is one word.
macro_rules! as_word {
    ($($Type:ty: $to:expr, $from:expr;)*) => {$(
        impl Wire for $Type {
            #[inline]
            fn put(&self, encoder: &mut Encoder) {
                encoder.word($to(*self));
            }

            #[inline]
            fn take(decoder: &mut Decoder) -> Option<Self> {
                decoder.word().and_then($from)
            }
        }
    )*};
}

as_word! {
    u64: u64::from, Some;
    u32: u64::from, |word: u64| word.try_into().ok();
    usize: |count| count as u64, |word: u64| word.try_into().ok();
    bool: u64::from, |word| Some(word != 0);
    f64: f64::to_bits, |word| Some(f64::from_bits(word));
}

impl Wire for () {
    fn put(&self, _: &mut Encoder) {}

    fn take(_: &mut Decoder) -> Option<Self> {
        Some(())
    }
}

impl Wire for String {
    fn put(&self, encoder: &mut Encoder) {
        encoder.bytes(self.as_bytes());
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.text().map(str::to_owned)
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, encoder: &mut Encoder) {
        encoder.list(self, |encoder, item| item.put(encoder));
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.list(T::take)
    }
}

impl<T: Wire, const N: usize> Wire for [T; N] {
    fn put(&self, encoder: &mut Encoder) {
        encoder.list(self, |encoder, item| item.put(encoder));
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.list(T::take)?.try_into().ok()
    }
}

impl<K: Wire + Ord, V: Wire> Wire for BTreeMap<K, V> {
    fn put(&self, encoder: &mut Encoder) {
        encoder.list(self, |encoder, (key, value)| {
            key.put(encoder);
            value.put(encoder);
        });
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.list(Wire::take).map(Self::from_iter)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, encoder: &mut Encoder) {
        encoder.list(self, |encoder, item| item.put(encoder));
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.optional(T::take)
    }
}

impl<T: Wire, E: Wire> Wire for Result<T, E> {
    fn put(&self, encoder: &mut Encoder) {
        self.is_ok().put(encoder);
        match self {
            Ok(value) => value.put(encoder),
            Err(error) => error.put(encoder),
        }
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        if decoder.flag()? { T::take(decoder).map(Ok) } else { E::take(decoder).map(Err) }
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, encoder: &mut Encoder) {
        self.0.put(encoder);
        self.1.put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        Some((A::take(decoder)?, B::take(decoder)?))
    }
}
